"""A family's parameters by the method that a job asks for. The plot stays the test of fit."""

from ppbatch.analysis.lines import Lines
from ppbatch.analysis.points import Points
from ppbatch.job import Job
from ppbatch.stats.families import Family


def estimate(points: Points, plotted: Lines, family: Family, job: Job) -> Lines:
    """`points` rank ties in sequence. `plotted` is the plot's line, whose `ppcc` and `n_points` stay."""
    if job.method == "lmoments":
        from ppbatch.analysis.estimators.lmoments import by_lmoments

        return by_lmoments(points, plotted, family, job)
    if job.method == "mle" and points.intervals is not None:
        from ppbatch.analysis.estimators.interval_likelihood import by_interval_likelihood

        return by_interval_likelihood(points, plotted, family, job)
    if job.method == "mle" and family.standard.search is not None:
        from ppbatch.analysis.estimators.shaped_likelihood import by_shaped_likelihood

        return by_shaped_likelihood(points, plotted, family, job)
    if job.method == "mle":
        from ppbatch.analysis.estimators.likelihood import by_likelihood

        return by_likelihood(points, plotted, family, job)
    return plotted
