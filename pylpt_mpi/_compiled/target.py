"""The processor that kernels are compiled for: this machine's, or an older one that the user names.

Machines of different kinds can share the kernels of an older one, as those of a container image.
"""

import os
from functools import cache
from typing import Any

from llvmlite import binding

from pylpt_mpi._errors import InputError

#: The environment variable that names the target.
TARGET = "PYLPT_TARGET"
# The levels of the x86-64 psABI, and the newest features that each needs.
_LEVELS = {
    "x86-64-v2": {"sse4.2", "popcnt"},
    "x86-64-v3": {"avx2", "fma", "bmi2"},
    "x86-64-v4": {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"},
}


@cache
def processor() -> tuple[str, str]:
    """The name and the features of the target, in LLVM's words."""
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:
        features = binding.FeatureMap()
    if (name := os.environ.get(TARGET, "")) in ("", "native"):
        return binding.get_host_cpu_name(), features.flatten()
    usable = [level for level, needs in _LEVELS.items() if all(map(features.get, needs))]
    if name not in (choices := ["native", "generic", *usable]):
        raise InputError(
            f"{TARGET} is {name!r}, but this processor runs only {', '.join(choices)}."
        )
    return name, ""


def target_machine() -> Any:
    """The target, for code that is loaded straight into memory."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(*processor(), opt=3, reloc=relocation, jit=True)
