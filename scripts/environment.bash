# Sourced by the other scripts. Sets up what is missing, builds the package and enters the result.
#
#   DQ_EIGEN_WHEELS   kilted or jazzy: use those wheels, even if a ROS 2 is sourced
#   DQ_EIGEN_PYTHON   the interpreter for a new environment (default: python3)

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
source "$root/scripts/steps.bash"

check_platform() {
  [ "$(uname -s)" = Linux ] || fail "These scripts need Linux; elsewhere, build with colcon."
  command -v "$python" >/dev/null || fail "$python was not found: install Python 3.10 or later."
  if [ "$flavour" = "$wheels" ]; then
    [ "$(uname -m)" = x86_64 ] ||
      fail "The ROS 2 wheels are for x86-64 only: install ROS 2, source it and run this again."
    "$python" -c 'import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 13))' ||
      fail "The ROS 2 wheels need Python 3.10 to 3.13: set DQ_EIGEN_PYTHON to one, or source ROS 2."
  fi
  for tool in "${CC:-cc}" "${CXX:-c++}" make; do
    command -v "${tool%% *}" >/dev/null ||
      fail "Building the messages needs $tool, which was not found: install build-essential."
  done
  "$python" -c 'import os, sys, sysconfig
sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' ||
    fail "Building the messages needs the Python headers: install python3-dev."
  "$python" -c 'import ensurepip' 2>/dev/null ||
    fail "Python cannot make a virtual environment: install python3-venv."
}

# pip_install DESCRIPTION REQUIREMENTS_FILE. Python byte-compiles what it imports, so pip need not.
pip_install() {
  local requirements=(-r "$2")
  if [ "$flavour" = "$wheels" ]; then
    requirements+=(-r "$root/scripts/requirements/$wheels.txt")
  else
    # Keep the NumPy that this ROS was built against.
    requirements+=("numpy==$("$python" -c 'import numpy; print(numpy.__version__)')")
    command -v colcon >/dev/null || requirements+=(colcon-common-extensions)
  fi
  command -v cmake >/dev/null || requirements+=("cmake<4")
  step "$1" "$venv/bin/python" -m pip install --no-compile --disable-pip-version-check \
    "${requirements[@]}"
}

install_packages() {
  local options=(--clear) common=$root/scripts/requirements/common.txt
  [ "$flavour" = "$wheels" ] || options+=(--system-site-packages)
  rm -rf "$home"/{build,install,messages,demo_only.txt} "$home"/*.done
  if $demo; then
    grep -Ev '^(matplotlib|plotly|pytest-xdist|rosbags)' "$common" >"$home/demo_only.txt"
    common=$home/demo_only.txt
  fi
  step "Making a Python environment in $venv" "$python" -m venv "${options[@]}" "$venv"
  pip_install "Installing packages (20 s on a fast core, plus the download)" "$common"
  [ "$flavour" != "$wheels" ] || step "Adapting the wheels" "$venv/bin/python" -c '
import pathlib, re, sys, sysconfig, numpy

# Their CMake files name the include folders of the machine that built them.
for path in pathlib.Path(sys.prefix).glob("share/*/cmake/*.cmake"):
    text = path.read_text()
    text = re.sub(r"/opt/python/[^\";]*/numpy/_?core/include", numpy.get_include(), text)
    text = re.sub(r"/opt/python/[^\";]*/include/python[\d.]+", sysconfig.get_path("include"), text)
    path.write_text(text)
'
}

build() {
  local packages=("$home/source")
  [ "$flavour" != "$wheels" ] || packages+=("$root/scripts/tf2_msgs")
  # A fresh install folder holds no links to files that have gone.
  rm -rf "$home"/{install,source}
  # CMake refuses NumPy's headers while they lie under the source folder, so it gets one of links.
  mkdir "$home/source"
  ln -s "$root"/{CMakeLists.txt,package.xml,config,dq_eigen_ros,executables,launch,msg,test} \
    "$home/source"
  step "Building with colcon (at first 40 s on one fast core)" colcon --log-base "$home/log" build --symlink-install \
    --paths "${packages[@]}" --build-base "$home/build" --install-base "$home/install" \
    --cmake-force-configure --cmake-args "${cmake_options[@]}"
}

# Stand-ins for the other projects' messages that the monitor reads, where those are not installed.
# They have a workspace of their own, which a change to the package does not build again.
enter_messages() {
  local name state paths=()
  for name in mocap4r2_msgs motion_capture_tracking_interfaces px4_msgs radio_msgs vision_msgs; do
    if [ "$flavour" = "$wheels" ] || ! python -c "import $name.msg" 2>/dev/null; then
      paths+=("$root/scripts/$name")
    fi
  done
  [ ${#paths[@]} -gt 0 ] || return 0
  state=$(find "$root/scripts/messages.cmake" "${paths[@]}" -type f | sort | xargs -d '\n' cat | cksum)
  if stale messages "$state"; then
    rm -rf "$home/messages"
    step "Building other projects' messages, once (35 s on one fast core)" \
      colcon --log-base "$home/log" build --paths "${paths[@]}" --build-base "$home/messages/build" \
      --install-base "$home/messages/install" --cmake-args "${cmake_options[@]}"
    done_with messages "$state"
  fi
  set +u
  source "$home/messages/install/local_setup.bash"
  set -u
}

enter() {
  local python=${DQ_EIGEN_PYTHON:-python3} wheels=${DQ_EIGEN_WHEELS:-kilted} flavour home venv state
  local demo=false # which does not wait for what only the tests and `dq-eigen` need
  [ "${0##*/}" != demo ] || demo=true
  case $wheels in
    kilted | jazzy) flavour=$wheels ;;
    *) fail "DQ_EIGEN_WHEELS must be kilted or jazzy, not $wheels." ;;
  esac
  if [ -z "${DQ_EIGEN_WHEELS:-}" ] && [ -n "${ROS_DISTRO:-}" ] && [ -n "${AMENT_PREFIX_PATH:-}" ]; then
    flavour=sourced-$ROS_DISTRO
  else
    unset PYTHONPATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH COLCON_PREFIX_PATH
    [ -z "${ROS_DISTRO:-}" ] || unset LD_LIBRARY_PATH ROS_DISTRO
  fi
  home=$root/.ros-env/$flavour
  venv=$home/venv
  unset _ROS_WHEELS_BOOTSTRAP_COMPLETE

  mkdir -p "$home" || fail "The scripts need to write to $root/.ros-env."
  exec 9>"$home/lock"
  if command -v flock >/dev/null; then flock 9; fi

  state="$root $(cat "$root"/scripts/requirements/{common,"$wheels"}.txt | cksum)"
  if stale packages "$state"; then
    check_platform
    install_packages
    done_with packages "$state"
  elif ! $demo && [ -e "$home/demo_only.txt" ]; then
    pip_install "Installing what the demo left out" "$root/scripts/requirements/common.txt"
    rm "$home/demo_only.txt"
  fi
  export PATH=$venv/bin:$PATH
  # With no bytecode, each process would take seconds to compile SciPy and numba. It stays in $home.
  export PYTHONPYCACHEPREFIX=$home/bytecode
  unset PYTHONDONTWRITEBYTECODE
  local cmake_options=("-DPython3_EXECUTABLE=$venv/bin/python")
  if [ "$flavour" = "$wheels" ]; then
    export AMENT_PREFIX_PATH=$venv CMAKE_PREFIX_PATH=$venv
    cmake_options+=("-DCMAKE_PROJECT_INCLUDE=$root/scripts/python_only.cmake" -DBUILD_TESTING=OFF)
  fi

  # Python files are linked, so only their coming and going needs a build.
  state=$(cd "$root" && {
    cat CMakeLists.txt package.xml msg/*
    find dq_eigen_ros config launch executables -type f ! -path '*/__pycache__/*' | sort
  } | cksum)
  if stale build "$state"; then
    build
    done_with build "$state"
  fi
  $demo || enter_messages
  exec 9>&-

  set +u
  source "$home/install/local_setup.bash"
  set -u
  export PATH=$home/install/dq_eigen_ros/lib/dq_eigen_ros:$PATH
}

# Keeps the traffic of the demo and the tests on this machine, and away from a real fleet's domain.
isolate() {
  export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST ROS_DOMAIN_ID=$((60 + $$ % 40))
  unset ROS_STATIC_PEERS ROS_DISCOVERY_SERVER
  [ "${ROS_DISTRO:-}" != humble ] || export ROS_LOCALHOST_ONLY=1
}

enter
