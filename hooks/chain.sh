#!/bin/sh
# gerrit-to-platform chain: runs our hook, then the one that this site had here.
# `g2p install` wrote this file. Once edited, it is neither updated nor removed.

ours='@PROGRAM@'

# A script that serves several hooks tells them apart by name, so a link keeps its name in before-g2p/.
theirs=$(dirname -- "$0")/before-g2p/${0##*/}
[ -e "$theirs" ] || theirs=$0.before-g2p

# Ours goes first: it returns at once, and Gerrit sets no limit on how long the other may take.
"$ours" "$@"
status=$?
"$theirs" "$@" || exit
exit "$status"
