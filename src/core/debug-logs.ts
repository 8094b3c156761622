/** These turn on the logs of packages that we bundle, which show tokens and values. */
const DEBUG_VARIABLES = [
  'DEBUG',
  'AZURE_LOG_LEVEL',
  'TYPESPEC_RUNTIME_LOG_LEVEL',
  'GOOGLE_SDK_NODE_LOGGING',
  'LOG_TOKENS',
  'LOG_STREAM',
];

/**
 * Runs `work` with the debug variables unset. The SDKs read theirs as they load, and `yaml` as it parses.
 * `work` must be synchronous: then neither a child program nor a host of the library ever misses a variable.
 */
export function withoutDebugLogs<T>(work: () => T): T {
  const hidden = DEBUG_VARIABLES.filter((name) => name in process.env).map(
    (name) => [name, process.env[name]] as const,
  );
  for (const [name] of hidden) delete process.env[name];
  try {
    return work();
  } finally {
    for (const [name, value] of hidden) process.env[name] = value;
  }
}
