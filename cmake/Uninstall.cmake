# Removes what the last installation from BUILD_DIR put in place.
cmake_minimum_required(VERSION 3.25)
if(NOT EXISTS "${BUILD_DIR}/install_manifest.txt")
    message(FATAL_ERROR "Nothing was installed from ${BUILD_DIR}")
endif()
file(STRINGS "${BUILD_DIR}/install_manifest.txt" files ENCODING UTF-8)
foreach(file IN LISTS files)
    file(REMOVE "$ENV{DESTDIR}${file}")
    # Our own two folders go whole: Python would still import the package's, which holds its byte code.
    if(file MATCHES "^(.*/avaloc)/(py\\.typed|tuning\\.grc)$")
        file(REMOVE_RECURSE "$ENV{DESTDIR}${CMAKE_MATCH_1}")
    endif()
endforeach()
