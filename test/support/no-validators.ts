// Only the build compiles the schemas. A test that imports the source gets this instead, and so can read no config file.
export default {};
