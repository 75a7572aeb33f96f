# @package _global_
# The second part of the recipe of shipped/regression: give init= the last checkpoint of shipped_regression.
defaults:
  - shipped_regression
model:
  optimizer: {lr: 0.001}
trainer:
  max_steps: 3505
