#!/bin/sh
# A hook of the site's own. It appends the count of its arguments, its name and the arguments, each ended by NUL.
printf '%s\0' "$#" '@HOOK@' "$@" >>"$HOME/hook-calls"
