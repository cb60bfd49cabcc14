include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

set(config_dir ${CMAKE_INSTALL_LIBDIR}/cmake/lowspan)
install(TARGETS lowspan EXPORT lowspan)
install(DIRECTORY include/lowspan TYPE INCLUDE)
install(EXPORT lowspan NAMESPACE lowspan:: FILE lowspanConfig.cmake DESTINATION ${config_dir})
write_basic_package_version_file(lowspanConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/lowspanConfigVersion.cmake DESTINATION ${config_dir})
