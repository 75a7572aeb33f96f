# ROOT holds sequences/ and poses/. Raw drives go by their number, such as '0013'.
defaults: [common, _self_]
root: ???
train: ['00', '01', '02', '03', '05', '06']
val: ['07']
test: ['04', '08', '09', '10']
