import { inGuest, onMount, onRig } from './rig.js'

onRig('FAT', {
  requires: ['linux.uml', 'gcc', 'mkfs.vfat', 'modprobe', 'ip'],
  suites: ['atomicRename', 'foldedCase'],
  command: inGuest('vfat'),
})

onRig('exFAT', {
  requires: ['loop devices', 'mkfs.exfat', 'mount.exfat-fuse'],
  suites: ['foldedCase'],
  command: onMount('exfat'),
})
