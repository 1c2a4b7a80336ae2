import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

from streamcc.batch import workers
from tests.helpers import COMMAND, LAMP, cast, lit, read_clip, scene, wait_for, write_clip

WARM = lit(scene(), LAMP)


def tree(folder):
    return {
        str(p.relative_to(folder)): p.stat().st_mtime_ns
        for p in Path(folder).rglob("*")
        if p.is_file() and p.name != ".streamcc-batch"
    }


def test_an_archive(cli, clip):
    os.makedirs("archive/2020/june")
    shutil.copy(clip, "archive/a.mp4")
    shutil.copy(clip, "archive/2020/june/b.MOV")
    Image.fromarray(WARM).save("archive/2020/c.jpg")
    Path("archive/bad.mp4").write_text("broken")
    Path("archive/notes.txt").write_text("not media")
    ran = cli("batch", "archive", "--output-dir", "archive/out")
    assert (ran.status, "bad.mp4" in ran.out) == (1, True)
    assert ran.out.endswith(
        "3 corrected, 0 already done, 0 damaged, 1 failed; 1 other files ignored\n"
    )
    assert cast(read_clip("archive/out/2020/june/b.MOV")[0][0]) < 0.4 * cast(WARM)
    first = tree("archive/out")
    assert first.keys() == {"a.mp4", "2020/june/b.MOV", "2020/c.jpg"}
    shutil.copy(clip, "archive/bad.mp4")
    Path("archive/out/.bad.mp4.0123abcd.partial").write_text("left by a kill")
    ran = cli("batch", "archive", "--output-dir", "archive/out")
    assert (ran.status, ran.out[:27]) == (0, "1 corrected, 3 already done")
    second = tree("archive/out")
    assert second.pop("bad.mp4") and second == first
    assert "never replaced" in cli("batch", "archive", "--output-dir", "archive", "--overwrite").err


def test_another_file_of_the_same_name_is_not_done(cli):
    for card, count in (("a", 3), ("b", 9)):
        os.mkdir(card)
        write_clip(f"{card}/clip.mp4", [WARM] * count)
    assert cli("batch", "a", "--output-dir", "out").status == 0
    ran = cli("batch", "b", "--output-dir", "out")
    assert (ran.status, "another file" in ran.out, len(read_clip("out/clip.mp4")[0])) == (
        1,
        True,
        3,
    )


def test_a_crash_costs_one_job():
    jobs = [f"__import__('os')._exit(1) if {k} == 1 else {k}" for k in range(4)]
    assert dict(workers.here(eval, jobs, 2)) == dict(zip(jobs, [0, None, 2, 3], strict=True))


@pytest.mark.parts
def test_a_cluster_survives_a_killed_worker(cli):
    import distributed

    os.mkdir("in")
    for name in "abc":
        write_clip(f"in/{name}.mp4", [lit(scene(480, 360), LAMP)] * 240)
    scheduler = {
        "dashboard_address": None,
        "host": "127.0.0.1",
        "scheduler_port": 0,
        "protocol": "tcp",
    }
    with distributed.LocalCluster(n_workers=0, processes=False, **scheduler) as cluster:
        address = cluster.scheduler_address
        worker = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--no-nanny",
            "--nthreads=1",
            "--no-dashboard",
            "--host=127.0.0.1",
        ]
        processes = [subprocess.Popen(worker) for _ in range(2)]
        try:
            wait_for(lambda: len(cluster.scheduler.workers) == 2)
            batch = subprocess.Popen(
                [*COMMAND, "batch", "in", "--output-dir", "out", "--scheduler", address],
                stdout=subprocess.PIPE,
            )
            processes.append(batch)
            wait_for(lambda: len(list(Path("out").glob(".*.partial"))) == 2)
            processes[0].send_signal(signal.SIGKILL)
            assert batch.communicate(timeout=200)[0].startswith(b"3 corrected")
        finally:
            for process in processes:
                process.kill()
                process.wait()
    assert {name: len(read_clip(f"out/{name}")[0]) for name in tree("out")} == {
        f"{name}.mp4": 240 for name in "abc"
    }
