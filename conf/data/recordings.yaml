# Your own recordings, by path. They need no poses: registration makes the labels.
defaults: [common, _self_]
train: ???
val: ???
test: []
