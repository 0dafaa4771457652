"""`sae203 run` on the synthetic nation, from start-up to publication, with default settings."""

from benchmarks.timing import BASELINE, command, release
from sae_core import Settings, Workspace
from sae_core.jobs.forecast import expected_seconds

MODELS = ("dm", "mln-adjusted", "mln-d", "mln-f", "2021", "mln-bayes")


def monte_carlo_errors(store, run_id):
    return (
        Workspace(store)
        .results("whole", run_id)
        .table("fits")
        .set_index(["group", "geography"])
        .monte_carlo_error
    )


def measure(scratch):
    old, new, few = scratch / "old", scratch / "new", ("--group", "Korean", "--replicates", 2)
    for store, environment, models in ((old, release(), ["dm"]), (new, None, ["dm", "mln-bayes"])):
        command("simulate", "whole", "--store", store, environment=environment)
        command("simulate", "small", "--scale", 0.03, "--store", store, environment=environment)
        for model in models:  # compiles the kernels, if need be
            command("run", "small", "--model", model, *few, "--store", store, environment=environment)
    baseline, memory = command("run", "whole", "--store", old, environment=release())
    yield f"`dm` in release {BASELINE}", f"{baseline:.0f} s, {memory:.1f} GB"

    for model in MODELS:
        seconds, memory = command("run", "whole", "--model", model, "--store", new)
        run = Workspace(new).results("whole")
        fits = run.table("fits")
        forecast = expected_seconds(fits.groupby("group").areas.sum(), 80, Settings(model=model))
        if model == "dm":
            dm, ratio = seconds, f"{baseline / seconds:.2f} times faster"
            errors = monte_carlo_errors(new, run.id) / monte_carlo_errors(old, None).clip(lower=0.01)
        else:
            ratio = f"{seconds / dm:.1f} times `dm`"
        unconverged = f"; {count} fits not converged" if (count := (~fits.converged).sum()) else ""
        yield (
            f"`{model}`",
            f"{seconds:.0f} s, {ratio}; {memory:.1f} GB; forecast {forecast:.0f} s{unconverged}",
        )
    yield (
        "Monte Carlo errors of `dm`, over the larger of 1% and the release's",
        f"median {errors.median():.2f}, largest {errors.max():.3f}, in {errors.count()} fits",
    )
