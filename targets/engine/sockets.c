// TCP and UDP. No socket blocks, and the bytes travel by QuickJS's own os.read and os.write.
#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "layer.h"

enum { FLAGS = SOCK_NONBLOCK | SOCK_CLOEXEC, BACKLOG = 128 };

typedef struct {
  union {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
  };
  socklen_t length;
} Address;

// An IP address and a port. No name is looked up.
static Address next_address(Call *call) {
  Text host;
  next_text(call, &host);
  char port[sizeof "65535"];
  snprintf(port, sizeof port, "%u", (uint16_t)next_integer(call, 0, UINT16_MAX));
  const struct addrinfo hints = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  struct addrinfo *found = NULL;
  Address address = {0};
  if (call->failed || !require(call, getaddrinfo(host.chars, port, &hints, &found) == 0, "an IP address"))
    return address;
  if (require(call, found->ai_addrlen <= sizeof address.v6, "an IP address")) {
    memcpy(&address.v6, found->ai_addr, found->ai_addrlen);
    address.length = found->ai_addrlen;
  }
  freeaddrinfo(found);
  return address;
}

static int switch_on(int fd, int level, int option) { return setsockopt(fd, level, option, &(int){1}, sizeof(int)); }

// The descriptor if it is ready for use. Otherwise it is closed, and the error stays the one that made it unfit.
static JSValue keep_if(const Call *call, int fd, bool is_ready) {
  JSValue result = system_result(call, is_ready ? fd : -1);
  if (!is_ready && fd >= 0) close(fd);
  return result;
}

static JSValue connect_tcp(Call *call) {
  Address to = next_address(call);
  if (call->failed) return JS_EXCEPTION;
  int fd = socket(to.any.sa_family, SOCK_STREAM | FLAGS, 0);
  return keep_if(call, fd,
                 fd >= 0 && switch_on(fd, IPPROTO_TCP, TCP_NODELAY) == 0 &&
                     (connect(fd, &to.any, to.length) == 0 || errno == EINPROGRESS));
}

static JSValue connect_udp(Call *call) {
  Address to = next_address(call);
  if (call->failed) return JS_EXCEPTION;
  int fd = socket(to.any.sa_family, SOCK_DGRAM | FLAGS, 0);
  return keep_if(call, fd, fd >= 0 && connect(fd, &to.any, to.length) == 0);
}

static JSValue listen_tcp(Call *call) {
  Address at = next_address(call);
  if (call->failed) return JS_EXCEPTION;
  int fd = socket(at.any.sa_family, SOCK_STREAM | FLAGS, 0);
  return keep_if(call, fd,
                 fd >= 0 && switch_on(fd, SOL_SOCKET, SO_REUSEADDR) == 0 && bind(fd, &at.any, at.length) == 0 &&
                     listen(fd, BACKLOG) == 0);
}

// accept(2) passes on the error of a client that is gone. The listener is still sound.
static bool is_about_client(int error) {
  return error == ENOPROTOOPT || error == EHOSTDOWN || error == ENONET || error == EOPNOTSUPP || error == ETIMEDOUT;
}

static JSValue accept_tcp(Call *call) {
  int listener = next_fd(call);
  if (call->failed) return JS_EXCEPTION;
  int fd = accept4(listener, NULL, NULL, FLAGS);
  if (fd < 0 && is_about_client(errno)) errno = ECONNABORTED;
  return keep_if(call, fd, fd >= 0 && switch_on(fd, IPPROTO_TCP, TCP_NODELAY) == 0);
}

// Sending nothing gives the socket's pending error. So does SO_ERROR, but qemu leaves that in the host's numbering.
static JSValue connect_result(Call *call) {
  int fd = next_fd(call);
  return call->failed ? JS_EXCEPTION : system_result(call, send(fd, "", 0, MSG_NOSIGNAL));
}

static JSValue end_sending(Call *call) {
  int fd = next_fd(call);
  return call->failed ? JS_EXCEPTION : system_result(call, shutdown(fd, SHUT_WR));
}

// "HOST PORT", or undefined once the connection is gone.
static JSValue address_of(Call *call) {
  int fd = next_fd(call);
  bool is_remote = next_bool(call);
  if (call->failed) return JS_EXCEPTION;
  Address address = {.length = sizeof address.v6};
  int result = is_remote ? getpeername(fd, &address.any, &address.length)
                         : getsockname(fd, &address.any, &address.length);
  char host[NI_MAXHOST], port[NI_MAXSERV], both[sizeof host + sizeof port];
  if (result < 0 || address.length > sizeof address.v6 ||
      getnameinfo(&address.any, address.length, host, sizeof host, port, sizeof port, NI_NUMERICHOST | NI_NUMERICSERV))
    return JS_UNDEFINED;
  snprintf(both, sizeof both, "%s %s", host, port);
  return JS_NewString(call->js, both);
}

const Function socket_functions[] = {
    {"connectTcp", connect_tcp},       {"connectUdp", connect_udp}, {"listen", listen_tcp},    {"accept", accept_tcp},
    {"connectResult", connect_result}, {"endSending", end_sending}, {"addressOf", address_of}, {0},
};
