"""Whole series through a monitor or a graph."""

import numpy as np

from streamdi import CausalGraph, Monitor, VerdictChange


def report_on(x, y, times=None, **settings):
    monitor = Monitor(**settings)
    monitor.update_many(x, y, times)
    monitor.flush()
    return monitor.report()


def generators(count):
    return map(np.random.default_rng, range(count))


def graph_of(rows, **settings):
    graph = CausalGraph([str(column) for column in range(rows.shape[1])], **settings)
    graph.update_many(rows)
    graph.flush()
    return graph


def lags(graph):
    return {(int(edge.source), int(edge.target)): edge.delay for edge in graph.report().edges}


def verdicts(draw, n, runs, **settings):
    return [report_on(*draw(rng, n), **settings) for rng in generators(runs)]


def ever_has_a_verdict(x, y):
    monitor = Monitor()
    monitor.update_many(x, y)
    monitor.flush()
    return any(isinstance(event, VerdictChange) for event in monitor.events())
