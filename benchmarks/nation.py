"""`sae203 run` on the synthetic nation, from start-up to publication, with default settings.

A machine's speed drifts, so `dm` runs before and after everything that is compared with it.
"""

import statistics

from benchmarks.timing import BASELINE, command, release
from sae_core import Settings, Workspace
from sae_core.jobs.forecast import expected_seconds

MODELS = ("mln-adjusted", "mln-d", "mln-f", "2021", "mln-bayes")


def monte_carlo_errors(store):
    return Workspace(store).results("whole").table("fits").set_index(["group", "geography"]).monte_carlo_error


def measure(scratch):
    old, new, few = scratch / "old", scratch / "new", ("--group", "Korean", "--replicates", 2)
    for store, environment, models in (
        (old, release(), ["dm"]),
        (new, None, ["dm", "mln-adjusted", "mln-bayes"]),
    ):
        command("simulate", "whole", "--store", store, environment=environment)
        command("simulate", "small", "--scale", 0.03, "--store", store, environment=environment)
        for model in models:  # compiles the kernels, if need be
            command("run", "small", "--model", model, *few, "--store", store, environment=environment)

    def timed(model):
        """Its seconds, and the rest of its row."""
        seconds, memory = command("run", "whole", "--model", model, "--store", new)
        fits = Workspace(new).results("whole").table("fits")
        forecast = expected_seconds(fits.groupby("group").areas.sum(), 80, Settings(model=model))
        unconverged = f"; {count} fits not converged" if (count := (~fits.converged).sum()) else ""
        return seconds, f"{memory:.1f} GB; forecast {forecast:.0f} s{unconverged}"

    first, about_dm = timed("dm")
    dm = [first]

    def over_dm(seconds):
        dm.append(timed("dm")[0])
        return f"{seconds:.0f} s, {seconds / statistics.mean(dm[-2:]):.2f} times `dm`"

    seconds, memory = command("run", "whole", "--store", old, environment=release())
    errors = monte_carlo_errors(new) / monte_carlo_errors(old).clip(lower=0.01)
    yield f"`dm` in release {BASELINE}", f"{over_dm(seconds)}; {memory:.1f} GB"
    for model in MODELS:
        seconds, about = timed(model)
        yield f"`{model}`", f"{over_dm(seconds)}; {about}"
    yield "`dm`", f"median {statistics.median(dm):.0f} s, from {min(dm):.0f} to {max(dm):.0f}; {about_dm}"
    yield (
        "Monte Carlo errors of `dm`, over the larger of 1% and the release's",
        f"median {errors.median():.2f}, largest {errors.max():.3f}, in {errors.count()} fits",
    )
