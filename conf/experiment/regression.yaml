# @package _global_
# The thesis's translation network. Change N with model.network.previous, and the task with model.network.target.
defaults:
  - override /model: regression
