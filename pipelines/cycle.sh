#!/usr/bin/env bash
# cycle.sh NAME|MODEL.nc CUBE.zarr: add the latest GFS run to a rolling cube, and check it.
#
# A run that is already there changes nothing, so cron may call this every hour. It fails if the
# newest run is over 18 hours old.
#   20 * * * *  cd FOLDER && bash cycle.sh model.nc wind.zarr >>cycle.log 2>&1 || echo "gridmos failed"
set -euo pipefail
gridmos forecast gfs --init latest --leads "${LEADS:-0-48/3}" --equations "$1" --grid ndfd \
    --out "$2" --append --cycle-hours 6 --overviews 3 --log-format json --summary "$2.summary.json"
gridmos check "$2" --init latest --max-age 18
