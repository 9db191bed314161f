# Builds on its own against the installed headers, and as part of Tandem. The app to deploy is BUILD/redirect.
cmake_minimum_required(VERSION 3.22)
project(redirect LANGUAGES C)

find_path(TANDEM_INCLUDE_DIR tandem/app.h REQUIRED)

# It links to nothing: the server provides the API when it loads the app.
add_library(redirect_app MODULE redirect.c)
target_include_directories(redirect_app PRIVATE ${TANDEM_INCLUDE_DIR})
set_target_properties(redirect_app PROPERTIES PREFIX "" OUTPUT_NAME app LIBRARY_OUTPUT_DIRECTORY redirect)
configure_file(app.json redirect/app.json COPYONLY)
configure_file(test/redirect_test.lua redirect/test/redirect_test.lua COPYONLY)
