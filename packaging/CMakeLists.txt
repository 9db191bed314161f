# What `cmake --install` lays down, and the Debian package that scripts/package makes of it.
include(GNUInstallDirs)
set(shared ${CMAKE_INSTALL_DATADIR}/tandem)

install(TARGETS tandem)
install(DIRECTORY ../server/include/tandem TYPE INCLUDE)
install(DIRECTORY ../apps ../lua-types DESTINATION ${shared})
install(TARGETS redirect_app DESTINATION ${CMAKE_INSTALL_LIBDIR}/tandem/redirect)
install(FILES ../apps/redirect/app.json DESTINATION ${CMAKE_INSTALL_LIBDIR}/tandem/redirect)
install(FILES ../README.md TYPE DOC)
install(DIRECTORY ../docs TYPE DOC)

# The licences of the npm packages that the pages' bundles contain.
foreach(package debug events fflate jssip ms preact sdp-transform uplot)
  file(GLOB licence ../node_modules/${package}/[Ll][Ii][Cc][Ee][Nn][Ss][Ee]*)
  install(FILES ${licence} DESTINATION ${CMAKE_INSTALL_DOCDIR}/licences RENAME ${package})
endforeach()

add_custom_command(
  OUTPUT tandem.1.gz
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/write-manual $<TARGET_FILE:tandem> tandem.1
  COMMAND gzip --best --no-name --force tandem.1
  DEPENDS tandem write-manual tandem.1.in
  VERBATIM)
add_custom_target(manual_page ALL DEPENDS tandem.1.gz)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/tandem.1.gz DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)

# These name places that only the package fills.
install(FILES debian/tandem.service DESTINATION /lib/systemd/system COMPONENT debian EXCLUDE_FROM_ALL)
install(FILES debian/tandem.json DESTINATION /etc/tandem COMPONENT debian EXCLUDE_FROM_ALL)

set(CPACK_GENERATOR DEB)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_COMPONENTS_ALL Unspecified debian)
set(CPACK_COMPONENTS_GROUPING ALL_COMPONENTS_IN_ONE)
set(CPACK_PACKAGE_CONTACT "The Tandem maintainers")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "SIP application platform")
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
    "A SIP container, an HTTP server that shares its sessions, and an admin UI in
one process. Small Lua or C apps are deployed into it while calls are up.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION comm)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
# libwebsockets loads its plug-in at run time, so no tool finds that need.
set(CPACK_DEBIAN_PACKAGE_DEPENDS "libwebsockets-evlib-uv, passwd")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS ca-certificates)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "redis-server, rtpengine-daemon")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA conffiles postinst postrm prerm)
list(TRANSFORM CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/debian/)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
include(CPack)
