#!/usr/bin/env bash
# cycle.sh NAME|MODEL.nc CUBE.zarr: add the latest GFS run to a rolling cube, and check it.
#
# A run that is already there changes nothing, so cron may call this every hour. It fails if the
# newest run is over 18 hours old. The cube grows every day, unless KEEP_DAYS is set:
# then the runs more than so many days before the newest are deleted.
#   20 * * * *  cd FOLDER && KEEP_DAYS=14 bash cycle.sh model.nc wind.zarr >>cycle.log 2>&1 || echo "gridmos failed"
set -euo pipefail
keep=${KEEP_DAYS:+--keep-days=$KEEP_DAYS}
gridmos forecast gfs $keep --init latest --leads "${LEADS:-0-48/3}" --equations "$1" --grid ndfd \
    --out "$2" --append --cycle-hours 6 \
    --overviews 3 --tile-size 256 --codec zstd --log-format json --summary "$2.summary.json"
gridmos check "$2" --init latest --max-age 18
