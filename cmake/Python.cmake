# Finding the right Python and its folders. find_package(Gnuradio) would need the gnuradio-dev package.

function(_imports_gnuradio result candidate)
    execute_process(COMMAND "${candidate}" -c "import tomllib, scipy; from gnuradio import gr"
                    RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
    if(failed)
        set(${result} FALSE PARENT_SCOPE)
    endif()
endfunction()

# Sets PYTHON_EXECUTABLE. The first python3 on the path is often pyenv's or conda's, without GNU Radio.
function(find_gnuradio_python)
    find_program(PYTHON_EXECUTABLE python3 VALIDATOR _imports_gnuradio DOC "The Python that GNU Radio uses")
    if(NOT PYTHON_EXECUTABLE)
        message(FATAL_ERROR "No Python 3.11 or later here imports GNU Radio and SciPy. On Debian, "
                            "'./run --version' installs them. Or name one with -DPYTHON_EXECUTABLE=PATH.")
    endif()
    message(STATUS "Python: ${PYTHON_EXECUTABLE}")
endfunction()

# A folder under the prefix that Python searches, if there is one: Debian's differ from the standard ones.
function(find_python_dir result)
    execute_process(COMMAND_ERROR_IS_FATAL ANY OUTPUT_VARIABLE folder OUTPUT_STRIP_TRAILING_WHITESPACE
        COMMAND "${PYTHON_EXECUTABLE}" -c [[
import pathlib, site, sys
prefix = pathlib.Path(sys.argv[1])
searched = [pathlib.Path(folder) for folder in site.getsitepackages()]
found = [folder.relative_to(prefix) for folder in searched if folder.parents[2] == prefix]
print(found[0] if found else "lib/python%d.%d/site-packages" % sys.version_info[:2])
]] "${CMAKE_INSTALL_PREFIX}")
    set(${result} "${folder}" PARENT_SCOPE)
endfunction()

# Distributions lack some of our dependencies, or have older ones that other programs rely on. So pip
# fetches just those into a folder inside the package, which joins the path when avaloc is imported.
function(bundle_dependencies package_dir)
    set(venv "${PROJECT_BINARY_DIR}/dependencies")
    set(python "${CMAKE_COMMAND}" -E env --unset=PYTHONPATH PYTHONNOUSERSITE=1 "${venv}/bin/python")
    message(STATUS "Fetching the Python packages that the system lacks")
    execute_process(COMMAND "${PYTHON_EXECUTABLE}" -m venv --system-site-packages "${venv}"
                    COMMAND_ERROR_IS_FATAL ANY)
    execute_process(COMMAND ${python} "${PROJECT_SOURCE_DIR}/cmake/requirements.py"
                    OUTPUT_FILE "${venv}/requirements.txt" COMMAND_ERROR_IS_FATAL ANY)
    execute_process(COMMAND ${python} -m pip install --quiet --disable-pip-version-check --no-warn-conflicts
                            --no-compile --requirement "${venv}/requirements.txt"
                    COMMAND_ERROR_IS_FATAL ANY)
    execute_process(COMMAND ${python} -c "import sysconfig; print(sysconfig.get_path('purelib'), end='')"
                    OUTPUT_VARIABLE fetched COMMAND_ERROR_IS_FATAL ANY)
    install(DIRECTORY "${fetched}/" DESTINATION "${package_dir}/_dependencies" PATTERN __pycache__ EXCLUDE
            REGEX "/site-packages/(pip|setuptools|pkg_resources|_?distutils[^/]*)(-[^/]*)?$" EXCLUDE)

    set(init "${PROJECT_SOURCE_DIR}/src/avaloc/__init__.py")
    file(READ "${init}" text)
    file(WRITE "${PROJECT_BINARY_DIR}/__init__.py" "${text}" [[

# Added by CMake.
import sys

sys.path.insert(0, f"{__path__[0]}/_dependencies")
]])
    install(FILES "${PROJECT_BINARY_DIR}/__init__.py" DESTINATION "${package_dir}")
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${init}" pyproject.toml)
endfunction()
