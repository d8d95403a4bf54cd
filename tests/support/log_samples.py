"""Logs written from known templates, so that each line's kind is known."""

import numpy as np

TEMPLATES = [
    "INFO sshd[{n}]: Accepted key from {ip} port {n}",
    "WARN sshd[{n}]: Failed password from {ip} port {n}",
    "INFO store: Wrote block blk_{n} to /data/{word}/{word}",
    "INFO store: Deleted block blk_{n}",
    "ERROR store: Disk {n} is full, free={n}",
    "INFO dns: Resolved {word}.example.com in {n}ms",
    "FATAL kernel: Out of memory at 0x{n}",
]

PYTHON_TRACE = """\
Traceback (most recent call last):
  File "/srv/app/views.py", line 12, in show
    raise ValueError(code) from None
    ^^^^^^^^^^^^^^^^^^^^^^
{}: 'widget'"""

CHAINED_TRACE = f"""\
{PYTHON_TRACE.format("KeyError")}

During handling of the above exception, another exception occurred:

{PYTHON_TRACE.format("shop.models.DoesNotExist")}"""

JAVA_TRACE = """\
java.lang.IllegalStateException: no pool for tenant acme
\tat com.shop.Pool.take(Pool.java:41)
\tat com.shop.Orders.save(Orders.java:112)
Caused by: {}: Connection refused
\tat java.base/sun.nio.ch.Net.connect0(Native Method)
\t... 12 more"""

GO_TRACE = """\
panic: runtime error: invalid memory address or nil pointer dereference
[signal SIGSEGV: segmentation violation code=0x1 addr=0x0 pc=0x48f2a6]

goroutine 18 [running]:
main.(*Server).handle(0x0, {0x4d1a40, 0xc000010000})
\t/src/server.go:42 +0x26
panic({0x49b1e0, 0x4d0d10})
\t/usr/lib/go/src/runtime/panic.go:770 +0x132
created by main.main in goroutine 1
\t/src/main.go:17 +0x65
exit status 2"""


def name(number):
    """A different word for each number, with no digit."""
    return "qi" + "".join("hjkmpqvwxz"[int(digit)] for digit in str(number))


def log(count, seed=0):
    """The lines and their kinds. The last kind is there once."""
    random = np.random.default_rng(seed)
    kinds = random.choice(6, count, p=[0.6, 0.2, 0.1, 0.06, 0.03, 0.01])
    kinds[count // 3] = 6
    lines = []
    for kind, n in zip(kinds, random.integers(10**6, size=count).tolist(), strict=True):
        stamp = f"{('Jan', 'Feb', 'May')[n % 3]} {n % 28:2} 10:{n % 60:02}:07"
        lines.append(f"{stamp} {TEMPLATES[kind].format(n=n, ip=f'10.0.{n % 251}.1', word=name(n))}")
    return lines, kinds.tolist()
