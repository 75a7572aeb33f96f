# @package _global_
# The ground network's training on KITTI and simulated scenes. nuScenes and PandaSet are left out, so they can test it.
# The shipped weights then went on with shipped_ground_all.
defaults:
  - override /data: kitti
  - override /model: ground
data:
  train: ['00', '01', '02', '03', '05', '06', '07']
  val: [simulated/101/kitti/10]  # all real scenes train; the design was chosen by leaving some out
  test: ['04', '08']
  epoch_steps: 250
trainer:
  max_steps: 7000
