// Name lookup. The C library's resolver blocks, so each lookup gets a thread, which answers through a pipe.
#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "layer.h"

// So few that the answer always fits the pipe, and the thread never waits for a reader.
enum { MAX_ADDRESSES = 16 };

// The thread owns it, and shares nothing else with the engine.
typedef struct {
  Text name;
  int answer;
} Lookup;

// Writes an address on each line, or "?" if the answer may differ next time, or nothing for an unknown name.
static void *resolve(void *argument) {
  Lookup *lookup = argument;
  struct addrinfo *found = NULL;
  int error = getaddrinfo(lookup->name.chars, NULL, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
  if (error == 0) {
    int count = 0;
    for (const struct addrinfo *each = found; each && count < MAX_ADDRESSES; each = each->ai_next, count++) {
      char host[NI_MAXHOST];
      if (getnameinfo(each->ai_addr, each->ai_addrlen, host, sizeof host, NULL, 0, NI_NUMERICHOST) == 0)
        dprintf(lookup->answer, "%s\n", host);
    }
    freeaddrinfo(found);
  } else if (error != EAI_NONAME && error != EAI_NODATA) {
    dprintf(lookup->answer, "?");
  }
  close(lookup->answer);
  free(lookup);
  return NULL;
}

// The thread blocks every signal. They must wake the event loop, and a reader that has given up must cause no SIGPIPE.
static int start_thread(Lookup *lookup) {
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  pthread_t thread;
  int error = pthread_create(&thread, NULL, resolve, lookup);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  if (error == 0) pthread_detach(thread);
  return error;
}

// Returns the pipe. Closing it abandons the lookup.
static JSValue look_up(Call *call) {
  Text name;
  next_text(call, &name);
  if (call->failed) return JS_EXCEPTION;
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) < 0) return system_result(call, -1);

  Lookup *lookup = malloc(sizeof *lookup);
  if (lookup) *lookup = (Lookup){name, ends[1]};
  int error = lookup ? start_thread(lookup) : ENOMEM;
  if (error == 0) return JS_NewInt32(call->js, ends[0]);
  free(lookup);
  close(ends[0]);
  close(ends[1]);
  return JS_NewInt32(call->js, -error);
}

const Function lookup_functions[] = {{"lookUp", look_up}, {0}};
