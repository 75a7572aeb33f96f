# Drives are simulated on first use and cached: simulated/SEED[/SENSOR[/METRES]].
defaults: [common, _self_]
train: [simulated/1, simulated/2, simulated/3, simulated/4]
val: [simulated/101/kitti/30]
test: [simulated/201/kitti/130]
