# Bundles the UI, and compiles it into the server together with the files of public/.
set(ui ${CMAKE_BINARY_DIR}/admin-ui)
file(MAKE_DIRECTORY ${ui})
add_page_bundle(admin ${CMAKE_CURRENT_LIST_DIR}/src ${ui}/assets)
configure_file(${CMAKE_CURRENT_LIST_DIR}/public/index.html ${ui} COPYONLY)
configure_file(${CMAKE_CURRENT_LIST_DIR}/public/icon.svg ${ui} COPYONLY)
tandem_embed(tandem_core td_admin_ui ${ui}
             DEPENDS ${ui}/index.html ${ui}/icon.svg ${ui}/assets/main.js ${ui}/assets/main.css)
