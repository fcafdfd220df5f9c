// Storage, randomness, the clock and the watchdog: the system calls that QuickJS's `os` module lacks.
#include <linux/watchdog.h>
#include <sys/ioctl.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "layer.h"

#define MAX_SAFE_INTEGER ((INT64_C(1) << 53) - 1)

_Static_assert(sizeof(time_t) == 8, "Times past 2038 must fit.");
_Static_assert(sizeof(off_t) == 8, "Files past 2 GiB must fit.");

static JSValue sync_file(Call *call) {
  int fd = next_fd(call);
  return call->failed ? JS_EXCEPTION : system_result(call, fsync(fd));
}

static JSValue truncate_file(Call *call) {
  int fd = next_fd(call);
  int64_t size = next_integer(call, 0, MAX_SAFE_INTEGER);
  return call->failed ? JS_EXCEPTION : system_result(call, ftruncate(fd, size));
}

static JSValue set_mode(Call *call) {
  Text path;
  next_text(call, &path);
  mode_t mode = (mode_t)next_integer(call, 0, 07777);
  return call->failed ? JS_EXCEPTION : system_result(call, chmod(path.chars, mode));
}

static JSValue free_space(Call *call) {
  Text path;
  next_text(call, &path);
  if (call->failed) return JS_EXCEPTION;
  struct statvfs volume;
  if (statvfs(path.chars, &volume) < 0) return system_result(call, -1);
  return JS_NewFloat64(call->js, (double)volume.f_bavail * (double)volume.f_frsize);
}

// How many bytes it filled. EAGAIN until the kernel is seeded, and ENOSYS before Linux 3.17.
static JSValue get_random(Call *call) {
  Bytes bytes = next_bytes(call);
  return call->failed ? JS_EXCEPTION : system_result(call, getrandom(bytes.data, bytes.length, GRND_NONBLOCK));
}

static JSValue set_clock(Call *call) {
  int64_t ms = next_integer(call, 0, MAX_SAFE_INTEGER);
  if (call->failed) return JS_EXCEPTION;
  const struct timespec time = {.tv_sec = ms / 1000, .tv_nsec = (long)(ms % 1000) * 1000000};
  return system_result(call, clock_settime(CLOCK_REALTIME, &time));
}

// Returns the seconds that the driver chose, which may be more.
static JSValue set_watchdog_timeout(Call *call) {
  int fd = next_fd(call);
  int seconds = (int)next_integer(call, 1, INT_MAX);
  if (call->failed) return JS_EXCEPTION;
  // The C libraries disagree on the type of ioctl's request, and this one does not fit musl's.
  return system_result(call, syscall(SYS_ioctl, fd, (unsigned long)WDIOC_SETTIMEOUT, &seconds) < 0 ? -1 : seconds);
}

const Function system_functions[] = {
    {"sync", sync_file},       {"truncate", truncate_file}, {"setMode", set_mode},
    {"freeSpace", free_space}, {"getRandom", get_random},   {"setClock", set_clock},
    {"setWatchdogTimeout", set_watchdog_timeout},           {0},
};
