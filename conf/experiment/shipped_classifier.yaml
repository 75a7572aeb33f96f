# @package _global_
# The recipe of the shipped rotation classifiers.
defaults:
  - override /data: kitti
  - override /model: classifier
data:
  train: ['00', '01', '02', '03', '05', '07', '0005', '0013', '0018', '0032', '0048', '0060', '0064',
          simulated/1, simulated/2, simulated/3, simulated/4]
  val: ['06', simulated/101/kitti/30]
  test: ['04']
  simulated_weight: 0.5
trainer:
  max_steps: 600
