#!/bin/sh
# Usage: watchdog.sh PROCESS-ID FOLDER
# A line on standard input dismisses it. If the input just ends, the tests have gone: it stops their server
# and removes its folder.
read -r _ && exit
kill -KILL "$1"
rm -rf "$2"
