# What is installed besides the programs and headers, and the Debian package of it all.
include(CMakePackageConfigHelpers)
write_basic_package_version_file(CairnConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/CairnConfig.cmake ${PROJECT_BINARY_DIR}/CairnConfigVersion.cmake
        DESTINATION lib/cmake/Cairn)
install(FILES conf/cairn.conf conf/cairn.service conf/compose.yaml conf/compose-cluster.yaml
              conf/nutcracker.yml conf/sentinel.conf DESTINATION share/cairn)
install(FILES README.md DESTINATION share/doc/cairn)
install(DIRECTORY docs DESTINATION share/doc/cairn)

# Only the package writes outside the prefix.
file(READ conf/cairn.conf conf)
string(REPLACE "\ndir .\n" "\ndir /var/lib/cairn\n" conf "${conf}")
file(WRITE ${PROJECT_BINARY_DIR}/package/cairn.conf "${conf}")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS conf/cairn.conf)
install(FILES ${PROJECT_BINARY_DIR}/package/cairn.conf DESTINATION /etc/cairn
        COMPONENT system EXCLUDE_FROM_ALL)
install(FILES conf/cairn.service DESTINATION /lib/systemd/system COMPONENT system EXCLUDE_FROM_ALL)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_NAME cairn)
set(CPACK_PACKAGE_CONTACT "The Cairn project")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY ${PROJECT_DESCRIPTION})
set(CPACK_PACKAGE_DESCRIPTION "The server, the example plugins, and the SDK for writing more.")
set(CPACK_CAIRN_STRIP ${CMAKE_STRIP})
set(CPACK_PRE_BUILD_SCRIPTS ${PROJECT_SOURCE_DIR}/cmake/strip_debug.cmake)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_COMPONENTS_GROUPING ALL_COMPONENTS_IN_ONE)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "adduser, libcurl4")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS redis-tools)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA conffiles postinst prerm)
list(TRANSFORM CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA PREPEND ${PROJECT_SOURCE_DIR}/conf/debian/)
include(CPack)
