# shellcheck shell=bash

# needs COMMAND:PACKAGE...: installs the Debian package of each command that is missing.
needs() {
    local pair missing=() sudo=()
    for pair; do
        command -v "${pair%:*}" >/dev/null || missing+=("${pair#*:}")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || sudo=(sudo)
    "${sudo[@]}" apt-get update -q
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends "${missing[@]}"
}

# maven_jars FOLDER GROUP:ARTIFACT:VERSION[:CLASSIFIER]...: fetches each jar that the folder lacks.
maven_jars() {
    local folder=$1 coordinates group artifact version classifier file
    shift
    for coordinates; do
        IFS=: read -r group artifact version classifier <<<"$coordinates"
        file=$artifact-$version${classifier:+-$classifier}.jar
        [[ -s $folder/$file ]] && continue
        needs mvn:maven
        # By way of a second folder, so that an interrupted copy is never taken for the jar.
        mvn --batch-mode --quiet dependency:copy -DoutputDirectory="$folder/partial" \
            -Dartifact="$group:$artifact:$version:jar${classifier:+:$classifier}"
        mv "$folder/partial/$file" "$folder/"
        rm -r "$folder/partial"
    done
}

# python_tools FOLDER PACKAGE==VERSION...: makes the folder a virtual environment with exactly these.
python_tools() {
    local folder=$1
    shift
    [[ -f $folder/pins && $(<"$folder/pins") == "$folder $*" ]] && return
    python3 -c 'import ensurepip' 2>/dev/null || needs missing-venv:python3-venv
    python3 -m venv --clear "$folder"
    "$folder/bin/pip" install --quiet --disable-pip-version-check --only-binary :all: "$@"
    echo "$folder $*" >"$folder/pins"
}

# java_release JAVA: prints its major version, or 0 if it does not run.
java_release() {
    local pattern='version "([0-9]+)'
    if [[ $("$1" -version 2>&1) =~ $pattern ]]; then echo "${BASH_REMATCH[1]}"; else echo 0; fi
}

# find_java FOLDER: sets `java` to a Java 21 or later. Debian 12 packages none, so the last resort
# is conda-forge's OpenJDK, which micromamba installs into the folder.
find_java() {
    local own=$1/lib/jvm/bin/java
    for java in "${JAVA_HOME:-/nonexistent}/bin/java" "$(command -v java)" /usr/lib/jvm/*/bin/java "$own"; do
        (($(java_release "$java") >= 21)) && return
    done
    if command -v micromamba >/dev/null; then
        rm -rf "$1"
        micromamba create --yes --quiet --prefix "$1" --override-channels --channel conda-forge openjdk=21 &&
            (($(java_release "$own") >= 21)) && return
    fi
    echo "error: Gerrit needs Java 21 or later, and none was found or could be installed;" \
        "install one and set JAVA_HOME to it, or put micromamba on the path" >&2
    return 1
}
