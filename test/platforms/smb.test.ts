import { inGuest, onRig } from './rig.js'

onRig('SMB 3.1.1 without caching', {
  requires: ['linux.uml', 'gcc', 'smbd', 'mount.cifs', 'modprobe', 'ip'],
  suites: ['foldedCase', 'twoClients'],
  command: inGuest('smb'),
})
