"""`sae203 run` on the synthetic nation, from start-up to publication, with default settings."""

from benchmarks.timing import command, one_core


def measure(scratch):
    def run(name, *words):
        return command("run", name, *words, "--store", scratch)

    for name, scale in (("tenth", 0.1), ("whole", 1)):
        command("simulate", name, "--scale", scale, "--store", scratch)
    run("tenth", "--group", "Hispanic", "--boot", 2)  # compiles the kernels, if need be
    with one_core():
        one, _ = run("whole")
    (two, memory), (tenth, _) = run("whole", "--workers", 2), run("tenth", "--workers", 2)
    yield "Every group, 80 replicates, one core", f"{one:.0f} s"
    yield "… two cores", f"{two:.0f} s", "about 120 s"
    yield "… faster by", f"{one / two:.2f} times", "1.7 or more"
    yield "… peak memory", f"{memory:.2f} GB", "under 2 GB"
    yield (
        f"Ten times the areas (a tenth takes {tenth:.0f} s)",
        f"{two / tenth:.1f} times the time",
        "12 or less",
    )
    (_, few), (_, many) = (run("whole", "--group", "Hispanic", "--boot", boot) for boot in (50, 500))
    yield "Peak memory for Hispanic at B = 50, then 500", f"{few:.2f} GB, {many:.2f} GB", "no more"
