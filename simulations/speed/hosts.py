"""Separate hosts on one Linux machine: network namespaces that are joined only to each other.

It needs root, iproute2 and, to lose packets, nftables.
"""

import contextlib
import re
import secrets
import subprocess
from collections.abc import Sequence
from typing import Self

HUB = "192.0.2.1"  # reserved for documentation, and no route leads out of these namespaces


class Hosts:
    """The host "hub" at `HUB`, with a bridge, and one cable from it to each of `names`."""

    def __init__(self, names: Sequence[str], ip: str = "ip", nft: str = "nft") -> None:
        self._names, self._ip, self._nft = names, ip, nft
        self._prefix, self._undo = f"fedts-{secrets.token_hex(3)}-", contextlib.ExitStack()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as undo:
            for name in ("hub", *self._names):
                if subprocess.call([self._ip, "netns", "add", self._prefix + name]):
                    raise PermissionError("This user cannot make network namespaces.")
                undo.callback(subprocess.call, [self._ip, "netns", "delete", self._prefix + name])
                self._set(name, "link set lo up")
            self._set("hub", "link add bridge0 up type bridge")
            self._set("hub", f"address add {HUB}/24 dev bridge0")
            for k, name in enumerate(self._names, 2):
                peer = f"peer name eth0 netns {self._prefix}{name}"
                self._set("hub", f"link add cable{k} master bridge0 up type veth {peer}")
                self._set(name, f"address add 192.0.2.{k}/24 dev eth0")
                self._set(name, "link set eth0 up")
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    def within(self, name: str) -> list[str]:
        """Return the words that run a command on a host."""
        return [self._ip, "netns", "exec", self._prefix + name]

    def drop(self, name: str, arriving: str | None = None, leaving: str | None = None) -> None:
        """Have a host lose the packets that match, in nftables' words, and no others."""
        rules = "flush ruleset\ntable inet test {\n"
        for hook, match in (("prerouting", arriving), ("postrouting", leaving)):
            rule = "" if match is None else f"{match} counter drop;"
            rules += f"chain {hook} {{ type filter hook {hook} priority 0; {rule} }}\n"
        command = [*self.within(name), self._nft, "-f", "-"]
        subprocess.run(command, input=rules + "}\n", text=True, check=True)

    def dropped(self, name: str) -> int:
        """Return how many packets a host has lost since `drop`."""
        rules = subprocess.check_output([*self.within(name), self._nft, "list ruleset"], text=True)
        return sum(map(int, re.findall(r"counter packets (\d+)", rules)))

    def traffic(self) -> tuple[int, int]:
        """Return the bytes that the hub has sent and received, headers included."""
        files = [f"/sys/class/net/bridge0/statistics/{way}_bytes" for way in ("tx", "rx")]
        sent, received = subprocess.check_output([*self.within("hub"), "cat", *files]).split()
        return int(sent), int(received)

    def _set(self, name: str, words: str) -> None:
        subprocess.run([self._ip, "-n", self._prefix + name, *words.split()], check=True)
