# @package _global_
# The recipe of the shipped odometry weights.
defaults:
  - override /data: kitti
  - override /model: motion
data:
  train: ['00', '01', '02', '03', '05', '07', '0005', '0013', '0018', '0032', '0048', '0060', '0064',
          simulated/1, simulated/2, simulated/3, simulated/4, simulated/5/vlp-16, simulated/6/vlp-16,
          simulated/7/vlp-32c, simulated/8/hdl-32e, simulated/9/os1-64, simulated/10/os0-32]
  val: ['06', simulated/101/kitti/30]
  test: ['04']
  simulated_weight: 0.5
trainer:
  max_steps: 1600
