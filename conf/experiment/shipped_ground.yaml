# @package _global_
# The recipe of the shipped ground weights.
defaults:
  - override /data: kitti
  - override /model: ground
data:
  train: ['00', '01', '02', '03', '05', '06', '07',
          simulated/1, simulated/2, simulated/3, simulated/4, simulated/5/vlp-16, simulated/6/vlp-16,
          simulated/7/vlp-32c, simulated/8/hdl-32e, simulated/9/os1-64, simulated/10/os0-32,
          simulated/11/vls-128/30, simulated/13/os1-128/30]
  val: [simulated/101/kitti/30]  # all real scenes train; the design was chosen by leaving some out
  test: ['04', '08']
  simulated_weight: 0.1
  epoch_steps: 500
trainer:
  max_steps: 4500
