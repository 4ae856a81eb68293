"""The environment for a scheduler's commands, which pass it on to the jobs."""

import os

from mws_cli.scheduling.cpus import SCHEDULER_VARIABLES
from mws_cli.scheduling.shares import INDEX_VARIABLES
from mws_cli.text.addresses import FILE_VARIABLE, VARIABLE, secrets_file

# Two come from a job that this process may be part of, and two filter a listing.
_PREFIXES = ("SLURM_", "SRUN_", "SQUEUE_", "PBS_QSTAT_")
_OF_THE_SITE = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_HOME", "SLURM_ROOT")


def outside_any_job() -> dict[str, str]:
    """This process's variables, without those by which a task would misjudge its grant or index."""
    granted = {name for names in SCHEDULER_VARIABLES for name in names} | set(INDEX_VARIABLES)
    return {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_OF_THE_SITE) or not (name.startswith(_PREFIXES) or name in granted)
    }


def for_jobs(signed_urls: str) -> dict[str, str]:
    """The same with no signed URLs but these, and with the whole path of their file."""
    variables = {name: value for name, value in outside_any_job().items() if name != VARIABLE}
    given = {VARIABLE: signed_urls, FILE_VARIABLE: secrets_file()}
    return variables | {name: value for name, value in given.items() if value}
