# @package _global_
# The first part of the recipe of shipped/regression; shipped_regression_end is the second.
# The KIT loop, as scripts/bench/kit.py writes it, lies in the folder kit beside ROOT.
defaults:
  - override /data: kitti
  - override /model: normalised_regression
data:
  train: ['00', '01', '02', '03', '05', '06', '07', '0005', '0018', '0032', '0048', '0060', '0064', ../kit,
          simulated/places/640]
  val: ['0013']
  test: ['04']
  sensors: ['../kit:kitti-raw']
  epoch_steps: 1000
trainer:
  max_steps: 21847
