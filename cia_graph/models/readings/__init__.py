"""Costs through the week and in the next hours, from timed readings of single edges.

Start at ``costs``, which weighs each edge's own ``profiles`` against the ``priors`` that other
edges give it. ``forecast`` corrects those costs for live readings. ``road_state`` makes its
inputs. ``forecast_training`` trains it on the moments of ``forecast_sampling``, by way of
``perceptron``, which alone imports torch.
"""
