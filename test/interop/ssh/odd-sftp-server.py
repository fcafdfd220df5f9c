"""Paramiko as an SFTP server that refuses or leaves out what its user's name lists. Usage: odd-sftp-server.py ROOT"""
import os
import socket
import sys
import threading

import paramiko

ROOT, HOST_KEY = sys.argv[1], paramiko.ECDSAKey.generate()


class Login(paramiko.ServerInterface):
    def check_auth_password(self, user, password):
        self.habits = user.split("+")
        return paramiko.AUTH_SUCCESSFUL

    def check_channel_request(self, kind, number):
        return paramiko.OPEN_SUCCEEDED


# The long name of a listing would need the attributes that are left out.
paramiko.SFTPAttributes.__str__ = lambda self: "?"


class Files(paramiko.SFTPServerInterface):
    def __init__(self, login):
        self.habits = login.habits

    def attempt(self, name, work, *paths):
        if "deny-" + name in self.habits:
            return paramiko.SFTP_PERMISSION_DENIED
        if "lack-" + name in self.habits:
            return paramiko.SFTP_OP_UNSUPPORTED
        try:
            result = work(*(os.path.join(ROOT, os.path.normpath("/" + path)[1:]) for path in paths))
            return paramiko.SFTP_OK if result is None else result
        except OSError as error:
            return paramiko.SFTP_FAILURE if "vague" in self.habits else paramiko.SFTPServer.convert_errno(error.errno)

    def attributes(self, path, is_listed=False):
        found = paramiko.SFTPAttributes.from_stat(os.stat(path), os.path.basename(path))
        if "zero" in self.habits:
            found.st_size = 0
        if "halved" in self.habits:
            found.st_size //= 2
        if "bare" in self.habits or (is_listed and "bare-list" in self.habits):
            found.st_size = found.st_mode = None
        return found

    def stat(self, path):
        return self.attempt("stat", self.attributes, path)

    def lstat(self, path):
        return self.attempt("lstat", self.attributes, path)

    def list_folder(self, path):
        return self.attempt("list", lambda real: [self.attributes(each.path, True) for each in os.scandir(real)], path)

    def open(self, path, flags, attributes):
        def work(real):
            handle = paramiko.SFTPHandle(flags)
            handle.readfile = handle.writefile = os.fdopen(os.open(real, flags), "r+b" if flags & 3 else "rb", 0)
            handle.stat = lambda: self.attributes(real)
            return handle

        return self.attempt("open", work, path)

    def remove(self, path):
        return self.attempt("remove", os.remove, path)

    def rename(self, old, new):
        return self.attempt("rename", lambda a, b: os.link(a, b) or os.remove(a), old, new)

    def mkdir(self, path, attributes):
        return self.attempt("mkdir", os.mkdir, path)


listener = socket.create_server(("127.0.0.1", 0))
print("port", listener.getsockname()[1], flush=True)
while True:
    transport = paramiko.Transport(listener.accept()[0])
    transport.add_server_key(HOST_KEY)
    transport.set_subsystem_handler("sftp", paramiko.SFTPServer, Files)
    transport.start_server(threading.Event(), Login())
