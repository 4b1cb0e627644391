#!/bin/sh
# A surrogate of an amplifier, from 40 runs of ngspice. Writes into the current folder.
set -e
here=$(dirname "$0")

gpsample init amplifier.db --config "$here/study.toml"
gpsample run amplifier.db --budget 40 --workers 2 --timeout 60 \
    --template "$here/amplifier.cir.template" -- ngspice --batch amplifier.cir

printf 'collector,emitter,load,transistor\n2200,470,1e-10,fast\n' > points.csv
gpsample predict amplifier.db points.csv
