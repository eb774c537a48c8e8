# Sourced by the scripts that set something up in the folder $home.

fail() {
  echo "$1" >&2
  exit 1
}

# step DESCRIPTION COMMAND...: runs quietly, and shows the end of the log if it fails.
step() {
  echo "$1 ..." >&2
  "${@:2}" >"$home/step.log" 2>&1 </dev/null 9>&- && return
  tail -n 30 "$home/step.log" >&2
  fail "$1 failed; the whole log is $home/step.log."
}

# stale NAME FINGERPRINT, and done_with NAME FINGERPRINT: whether a step has to run again.
stale() { [ "$(cat "$home/$1.done" 2>/dev/null)" != "$2" ]; }
done_with() { echo "$2" >"$home/$1.done"; }
