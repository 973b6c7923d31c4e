// Preloaded into user-mode Linux on a CPU with AMX.
// Version 6.1 keeps 2696 bytes of a process's floating-point registers. The host takes only the whole set,
// which AMX makes longer, so the guest's first process dies with "ptrace set fp regs failed, errno = 14".
// The rest can be zeros, as no process in the guest uses AMX.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <elf.h>
#include <linux/ptrace.h>
#include <string.h>
#include <sys/uio.h>

static long (*real_ptrace)(int, int, void *, void *);

__attribute__((constructor)) static void find_real_ptrace(void) {
  real_ptrace = dlsym(RTLD_NEXT, "ptrace");
}

long ptrace(int request, int pid, void *address, void *data) {
  if (request != PTRACE_SETREGSET || (long)address != NT_X86_XSTATE) return real_ptrace(request, pid, address, data);

  // Static, because the guest kernel's stacks are small. The host reads only as much as it needs.
  static char registers[32768];
  struct iovec padded = {registers, sizeof registers};
  const struct iovec *given = data;

  memcpy(registers, given->iov_base, given->iov_len);
  return real_ptrace(request, pid, address, &padded);
}
