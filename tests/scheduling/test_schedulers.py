from pathlib import Path

import pytest

from mws_cli.scheduling.schedulers import SCHEDULERS, Job, Resources

RESOURCES = Resources("short", "lab", "1:30:20", "4gb", 2, ("-x", "a b"))


@pytest.mark.parametrize(
    ("scheduler", "after", "expected"),
    [
        (
            "slurm",
            "7",
            "sbatch --parsable --job-name=j --output=/5%%/j-%A-%a.log --cpus-per-task=2 "
            "--array=1-5 "
            "--dependency=afterok:7 --kill-on-invalid-dep=yes --partition=short --account=lab "
            "--time=1:30:20 --mem=4G -x 'a b' '/w d/j.sh'",
        ),
        (
            "sge",
            "7",
            "qsub -terse -N j -S /bin/sh -V -cwd -j y -t 1-5 -hold_jid 7 -pe smp 2 -q short "
            "-P lab -l h_rt=1:30:20 -l h_vmem=4G -x 'a b' '/w d/j.sh'",
        ),
        (
            "lsf",
            "7",
            "bsub -J 'j[1-5]' -o j-%J-%I.log -w 'done(7)' -ti -n 2 -R 'span[hosts=1]' -q short "
            "-P lab -W 1:31 -M 4GB -R 'rusage[mem=4GB]' -x 'a b' < '/w d/j.sh'",
        ),
        (
            "pbs",
            "7[].head",
            "qsub -N j -S /bin/sh -V -j oe -r y -J 1-5 -W 'depend=afterok:7[].head' "
            "-l select=1:ncpus=2:mem=4gb -q short -A lab -l walltime=1:30:20 -x 'a b' '/w d/j.sh'",
        ),
        (
            "torque",
            "7[].head",
            "qsub -N j -S /bin/sh -V -j oe -r y -t 1-5 -W 'depend=afterokarray:7[].head' "
            "-l nodes=1:ppn=2 -l mem=4gb -q short -A lab -l walltime=1:30:20 -x 'a b' '/w d/j.sh'",
        ),
    ],
)
def test_the_submit_command_of_a_dependent_array(scheduler, after, expected):
    job = Job("j", Path("/w d/j.sh"), Path("/5%"), 5, RESOURCES)
    assert SCHEDULERS[scheduler].command_line(job, after) == expected


@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_a_single_task_is_no_array(scheduler):
    line = SCHEDULERS[scheduler].command_line(Job("j", Path("j.sh"), Path(), 1, Resources()), None)
    assert "1-1" not in line
    assert "None" not in line
