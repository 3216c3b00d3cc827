"""Keeps two settings that Snakemake would drop on the way to a cluster's jobs."""

import argparse
import os
import shlex
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from pyuq.system.files import write_whole


def _profiles_files() -> Iterator[Path]:
    """The configuration files that the profiles on this command line name."""
    from snakemake.cli import get_profile_dir

    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--profile", action="append")
    names = parser.parse_known_args(sys.argv[1:])[0].profile
    for name in filter(None, names or [os.environ.get("SNAKEMAKE_PROFILE")]):
        # With --directory, Snakemake has by now left the folder that it was started in.
        started = Path(os.environ.get("PWD", ""), name)
        if found := get_profile_dir(str(started) if started.exists() else name):
            profile = yaml.safe_load(found[1].read_text())
            listed = profile.get("configfile") or profile.get("configfiles") or []
            files = [listed] if isinstance(listed, str) else listed
            yield from (path for file in files if (path := found[0] / str(file)).is_file())


def keep_profile_settings(workflow: Any, config: dict[str, Any]) -> None:
    """`--configfile` replaces a profile's own. Put that back, underneath, for the jobs too."""
    from snakemake.utils import update_config

    given = workflow.config_settings.configfiles
    for file in reversed(list(_profiles_files())):
        if not any(map(file.samefile, given)):
            given.insert(0, file.absolute())
            merged = yaml.safe_load(file.read_text()) or {}
            update_config(merged, config)
            config.update(merged)


def keep_slurm_conf() -> None:
    """The Slurm executor calls srun without SLURM_CONF, so put a script that sets it on PATH."""
    folder, conf = Path(".snakemake", "pyuq-bin").absolute(), os.environ.get("SLURM_CONF")
    if conf and "PYUQ_SLURM_CONF" not in os.environ and (srun := shutil.which("srun")):
        folder.mkdir(parents=True, exist_ok=True)
        script = f'#!/bin/sh\nSLURM_CONF=$PYUQ_SLURM_CONF exec {shlex.quote(srun)} "$@"\n'
        if not (os.access(folder / "srun", os.X_OK) and (folder / "srun").read_text() == script):
            write_whole(folder / "srun", script)
            (folder / "srun").chmod(0o755)
        os.environ["PYUQ_SLURM_CONF"] = conf
        os.environ["PATH"] = os.pathsep.join([str(folder), os.environ["PATH"]])
