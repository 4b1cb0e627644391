#!/bin/sh
# A surrogate of a whole trace, from 24 runs of ngspice. Writes into the current folder.
set -e
here=$(dirname "$0")

gpsample init filter.db --config "$here/study.toml"
gpsample run filter.db --budget 24 --template "$here/filter.cir.template" \
    --curve voltage=voltage.txt -- ngspice --batch filter.cir
gpsample report filter.db -o filter.html
