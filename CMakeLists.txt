# Installs avaloc as a GNU Radio out-of-tree module. There is nothing to compile. See docs/install.md.
cmake_minimum_required(VERSION 3.25)
project(gr-avaloc LANGUAGES NONE)

option(BUNDLE_DEPENDENCIES "Fetch the Python packages that the system lacks, for avaloc's use alone" ON)
set(GRC_BLOCKS_DIR share/gnuradio/grc/blocks CACHE STRING "Where block definitions go, under the prefix")
set(GR_PYTHON_DIR "" CACHE STRING "Where the package goes, under the prefix; empty to ask Python")

include(cmake/Python.cmake)
find_gnuradio_python()
if(NOT GR_PYTHON_DIR)
    find_python_dir(GR_PYTHON_DIR)
endif()
set(package_dir "${GR_PYTHON_DIR}/avaloc")

# The package. In src/avaloc its subpackages are links to the folders at the top.
set(no_leftovers PATTERN __pycache__ EXCLUDE)
install(DIRECTORY src/avaloc/ DESTINATION "${package_dir}" ${no_leftovers}
        REGEX "/src/avaloc/(blocks|grc|hardware|localizer|__init__.py)$" EXCLUDE)
install(DIRECTORY python_blocks/ DESTINATION "${package_dir}/blocks" ${no_leftovers})
install(DIRECTORY hardware localizer DESTINATION "${package_dir}" ${no_leftovers})
install(DIRECTORY grc DESTINATION "${package_dir}" ${no_leftovers} PATTERN *.py EXCLUDE)
if(BUNDLE_DEPENDENCIES)
    bundle_dependencies("${package_dir}")
else()
    install(FILES src/avaloc/__init__.py DESTINATION "${package_dir}")
endif()

install(DIRECTORY grc/ DESTINATION "${GRC_BLOCKS_DIR}" FILES_MATCHING ${no_leftovers} PATTERN *.yml)
install(DIRECTORY grc/ DESTINATION share/gnuradio/examples/avaloc FILES_MATCHING ${no_leftovers} PATTERN *.grc)

cmake_path(ABSOLUTE_PATH GR_PYTHON_DIR BASE_DIRECTORY "${CMAKE_INSTALL_PREFIX}" OUTPUT_VARIABLE python_dir)
cmake_path(RELATIVE_PATH python_dir BASE_DIRECTORY "${CMAKE_INSTALL_PREFIX}/bin" OUTPUT_VARIABLE bin_to_python_dir)
configure_file(cmake/avaloc.in avaloc @ONLY)
install(PROGRAMS "${PROJECT_BINARY_DIR}/avaloc" DESTINATION bin)

add_custom_target(uninstall VERBATIM
    COMMAND "${CMAKE_COMMAND}" -D "BUILD_DIR=${PROJECT_BINARY_DIR}" -P "${PROJECT_SOURCE_DIR}/cmake/Uninstall.cmake")

message(STATUS "Python package: ${python_dir}")
if(NOT CMAKE_INSTALL_PREFIX MATCHES "^/usr(/local)?/?$")
    message(STATUS "GRC will need GRC_BLOCKS_PATH=${CMAKE_INSTALL_PREFIX}/${GRC_BLOCKS_DIR} "
                   "and PYTHONPATH=${python_dir}; 'avaloc grc' sets both itself")
endif()

# One CTest test for each file of tests, after one that installs the test tools.
enable_testing()
set(run_tests "${PROJECT_SOURCE_DIR}/run" test)
add_test(NAME set-up COMMAND ${run_tests} --version)
set_tests_properties(set-up PROPERTIES FIXTURES_SETUP tools)
file(GLOB_RECURSE test_files RELATIVE "${PROJECT_SOURCE_DIR}/tests" CONFIGURE_DEPENDS tests/test_*.py)
foreach(file IN LISTS test_files)
    add_test(NAME "${file}" COMMAND ${run_tests} --numprocesses=0 "tests/${file}")
    set_tests_properties("${file}" PROPERTIES FIXTURES_REQUIRED tools)
endforeach()
