#!/usr/bin/env python3
"""Runs clang-tidy on sources: tidy.py <build folder> <file>...

Most of its time goes on the library headers, which are the same for every file. So files are
checked in groups, joined into one. Those that a group casts doubt on are then checked alone, and
only that counts.
"""

import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

TIDY = ["clang-tidy-19", "--quiet", "--config-file=.clang-tidy"]
GROUP_SIZE = 20
PRIVATE_PART = re.compile(r"^namespace \{$(.*?)^\}  // namespace$", re.M | re.S)
DECLARED_NAME = re.compile(
    r"^(?!template|static_assert|using [\w: ]+;)\w.*?(\w+)(?:[(\[;]| [={]| : )", re.M)
STANDS_ALONE = re.compile(r"^#(define|if|pragma)|^int main|^CAIRN_\w+\(", re.M)
FINDING = re.compile(r"^(\S+):(\d+):\d+: error: .*\[([\w.-]+)", re.M)


@dataclass
class Group:
    flags: list[str] | None  # None if no other file may join
    files: list[Path] = field(default_factory=list)
    names: set[str] = field(default_factory=set)  # private to a file, so they must not meet


def read_flags(build: Path) -> dict[Path, list[str]]:
    flags = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        words = shlex.split(entry["command"])
        source = Path(entry["file"]).resolve()
        flags[source] = words[1:words.index("-o")]
    return flags


def make_groups(files: list[Path], flags: dict[Path, list[str]]) -> list[Group]:
    groups: list[Group] = []
    for file in files:
        text = file.read_text()
        names = set(DECLARED_NAME.findall("".join(PRIVATE_PART.findall(text))))
        own = None if STANDS_ALONE.search(text) else flags.get(file)
        for group in groups:
            has_room = len(group.files) < GROUP_SIZE and names.isdisjoint(group.names)
            if own and group.flags == own and has_room:
                break
        else:
            group = Group(own)
            groups.append(group)
        group.files.append(file)
        group.names |= names
    return groups


def join(files: list[Path]) -> list[tuple[Path, str]]:
    """Each line with its file, without the includes that an earlier file has."""
    lines: list[tuple[Path, str]] = []
    for file in files:
        included = {line for _, line in lines if line.startswith("#include")}
        lines += [(file, line) for line in file.read_text().splitlines() if line not in included]
    return lines


def find_suspects(group: Group) -> list[Path]:
    if group.flags is None or len(group.files) == 1:
        return group.files
    lines = join(group.files)
    folders = [f"-iquote{file.parent}" for file in group.files]
    with tempfile.NamedTemporaryFile("w", suffix=".cpp") as joined:
        print(*(line for _, line in lines), sep="\n", file=joined, flush=True)
        command = [*TIDY, joined.name, "--", *group.flags, *folders]
        result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode == 0:
        return []
    found = FINDING.findall(result.stdout)
    if found and all(path == joined.name and "diagnostic" not in check for path, _, check in found):
        return sorted({lines[int(number) - 1][0] for _, number, _ in found})
    reason = result.stdout.partition("\n")[0]
    print(f"Checking {len(group.files)} files one by one, because of {reason}", flush=True)
    return group.files


def passes(build: Path, file: Path) -> bool:
    result = subprocess.run([*TIDY, "-p", str(build), str(file)], capture_output=True, text=True)
    if result.returncode != 0:
        print(result.stdout or result.stderr, end="", flush=True)
    return result.returncode == 0


def main() -> int:
    build, *files = (Path(word).resolve() for word in sys.argv[1:])
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        groups = make_groups(files, read_flags(build))
        suspects = [file for found in pool.map(find_suspects, groups) for file in found]
        results = list(pool.map(lambda file: passes(build, file), suspects))
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
