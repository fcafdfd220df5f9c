// Serial ports and terminals.
#include <errno.h>
#include <sys/ioctl.h>
#include <termios.h>

#include "layer.h"

enum { NO_PARITY, EVEN_PARITY, ODD_PARITY };
enum { NO_FLOW, HARDWARE_FLOW, SOFTWARE_FLOW };
enum { XON = 0x11, XOFF = 0x13 };

#define RATE(baud) {baud, B##baud}

static const struct {
  int32_t baud;
  speed_t code;
} RATES[] = {
    RATE(50),      RATE(75),      RATE(110),     RATE(134),     RATE(150),     RATE(200),
    RATE(300),     RATE(600),     RATE(1200),    RATE(1800),    RATE(2400),    RATE(4800),
    RATE(9600),    RATE(19200),   RATE(38400),   RATE(57600),   RATE(115200),  RATE(230400),
    RATE(460800),  RATE(500000),  RATE(576000),  RATE(921600),  RATE(1000000), RATE(1152000),
    RATE(1500000), RATE(2000000), RATE(2500000), RATE(3000000), RATE(3500000), RATE(4000000),
};

static int set_rate(struct termios *line, int64_t baud) {
  for (size_t i = 0; i < COUNT(RATES); i++)
    if (RATES[i].baud == baud) return cfsetspeed(line, RATES[i].code);
  errno = EINVAL;
  return -1;
}

static JSValue configure_line(Call *call) {
  static const tcflag_t SIZES[] = {CS5, CS6, CS7, CS8};
  int fd = next_fd(call);
  int64_t baud = next_integer(call, 1, INT32_MAX);
  int64_t data_bits = next_integer(call, 5, 8);
  int64_t parity = next_integer(call, NO_PARITY, ODD_PARITY);
  int64_t stop_bits = next_integer(call, 1, 2);
  int64_t flow = next_integer(call, NO_FLOW, SOFTWARE_FLOW);
  if (call->failed) return JS_EXCEPTION;

  struct termios line = {0};
  if (tcgetattr(fd, &line) < 0) return system_result(call, -1);
  line.c_iflag = flow == SOFTWARE_FLOW ? IXON | IXOFF : 0;
  line.c_oflag = line.c_lflag = 0;
  line.c_cflag = (line.c_cflag & HUPCL) | CLOCAL | CREAD | SIZES[data_bits - 5];
  if (parity != NO_PARITY) line.c_cflag |= PARENB;
  if (parity == ODD_PARITY) line.c_cflag |= PARODD;
  if (stop_bits == 2) line.c_cflag |= CSTOPB;
  if (flow == HARDWARE_FLOW) line.c_cflag |= CRTSCTS;
  line.c_cc[VMIN] = 1;
  line.c_cc[VTIME] = 0;
  // The port's last user may have changed them.
  line.c_cc[VSTART] = XON;
  line.c_cc[VSTOP] = XOFF;
  if (set_rate(&line, baud) < 0 || tcsetattr(fd, TCSANOW, &line) < 0) return system_result(call, -1);

  // A driver that lacks the rate takes another, and reports success.
  struct termios taken = {0};
  if (tcgetattr(fd, &taken) < 0) return system_result(call, -1);
  return JS_NewInt32(call->js, cfgetospeed(&taken) == cfgetospeed(&line) ? 0 : -EINVAL);
}

static JSValue set_control_line(Call *call, int line) {
  int fd = next_fd(call);
  bool is_on = next_bool(call);
  return call->failed ? JS_EXCEPTION : system_result(call, ioctl(fd, is_on ? TIOCMBIS : TIOCMBIC, &line));
}

static JSValue set_dtr(Call *call) { return set_control_line(call, TIOCM_DTR); }

static JSValue set_rts(Call *call) { return set_control_line(call, TIOCM_RTS); }

// How many bytes are still queued. Once none are, it waits for the few in the UART itself.
static JSValue drain(Call *call) {
  int fd = next_fd(call), queued = 0;
  if (call->failed) return JS_EXCEPTION;
  if (ioctl(fd, TIOCOUTQ, &queued) < 0) return system_result(call, -1);
  return system_result(call, queued > 0 ? queued : tcdrain(fd));
}

static JSValue set_echo(Call *call) {
  int fd = next_fd(call);
  bool is_on = next_bool(call);
  if (call->failed) return JS_EXCEPTION;
  struct termios line = {0};
  if (tcgetattr(fd, &line) < 0) return system_result(call, -1);
  line.c_lflag = is_on ? line.c_lflag | ECHO : line.c_lflag & ~(tcflag_t)ECHO;
  return system_result(call, tcsetattr(fd, TCSANOW, &line));
}

const Function terminal_functions[] = {
    {"configureLine", configure_line}, {"setDtr", set_dtr},   {"setRts", set_rts},
    {"drain", drain},                  {"setEcho", set_echo}, {0},
};
