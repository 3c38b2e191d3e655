"""Print what the kernel enforces on the container's first process."""

import errno
import json
from pathlib import Path


def try_to_write(folder):
    try:
        Path(folder, "trial").touch()
    except OSError as error:
        return errno.errorcode[error.errno]
    return "written"


status = dict(line.split(":", 1) for line in Path("/proc/1/status").read_text().splitlines())
found = {
    name: status[name].split()[0] for name in ("Uid", "Gid", "CapBnd", "NoNewPrivs", "Seccomp")
}
# Only a read-only root keeps the user from writing to these.
found["writing"] = [try_to_write(folder) for folder in ("/home/itr", "/var/tmp")]
# The file's name differs between the two versions of cgroups.
limits = [Path("/sys/fs/cgroup", name) for name in ("memory.max", "memory/memory.limit_in_bytes")]
found["memory"] = next(int(file.read_text()) for file in limits if file.exists())
print(json.dumps(found))
