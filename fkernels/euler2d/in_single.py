"""Copies a gas module in single precision. Arguments: its file, the copy's, and the gas modules."""

import re
import sys
from pathlib import Path

source, copy, *parts = sys.argv[1:]
text = re.sub(rf"\bgas_({'|'.join(parts)})\b", r"\g<0>_single", Path(source).read_text("utf-8"))
Path(copy).write_text(text.replace("wp => real64", "wp => real32"), "utf-8")
