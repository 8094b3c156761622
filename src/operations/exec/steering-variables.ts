/*
 * A chart or a remote base can put any key into a Secret. As variables, these keys would choose which code a program
 * loads, or where it sends the credentials that it inherits. No such list can be whole, since any program may give a
 * variable that meaning. This one has those of the loaders, shells, runtimes and clients that most commands go through.
 */
const STEERING = [
  // The system and its loader.
  /PATH|PATHEXT|COMSPEC|HOME|USERPROFILE|(?:LOCAL)?APPDATA|TMPDIR|TMP|TEMP|XDG_.*|HOSTALIASES|LOCALDOMAIN|RES_OPTIONS/,
  /LD_(?!(?:SDK|API|CLIENT|MOBILE|RELAY|ACCESS)_).*|DYLD_.*|.*LIBRARY_PATH|LIBPATH|GCONV_PATH|GLIBC_TUNABLES|LOCPATH|NLSPATH/,
  // Shells, and the programs that others start for their user.
  /BASH.*|SHELL|SHELLOPTS|ZDOTDIR|IFS|CDPATH|FPATH|PS\d|PROMPT_COMMAND|PSModulePath|PSMODULEPATH/,
  /(?:.*_)?(?:EDITOR|PAGER|ASKPASS)|VISUAL|BROWSER|MANPAGER|LESS(?:OPEN|CLOSE)|VIMINIT|EXINIT|RSYNC_(?:RSH|CONNECT_PROG)|TAR_OPTIONS/,
  // Runtimes and build tools.
  /NODE_(?:OPTIONS|PATH|EXTRA_CA_CERTS|TLS_.*|REPL_.*|COMPILE_CACHE)|NPM_CONFIG_.*|npm_config_.*|(?:YARN|PNPM|COREPACK|BUN|DENO|TS_NODE)_.*/i,
  /PYTHON(?!UNBUFFERED$|DONTWRITEBYTECODE$).*|(?:PIP|UV|PYTEST)_.*|PERL.*|RUBY(?:OPT|LIB|PATH|GEMS_GEMDEPS)|GEM_(?:HOME|PATH)/,
  /BUNDLE_(?:GEMFILE|PATH|APP_CONFIG)|PHPRC|PHP_INI_SCAN_DIR|LUA_.*|ERL_.*FLAGS|ERL_LIBS|ELIXIR_ERL_OPTIONS|R_(?:PROFILE|LIBS|ENVIRON).*/,
  /.*JAVA_(?:.*OPTIONS|OPTS|HOME)|(?:JVM|MAVEN|GRADLE|SBT|CATALINA)_(?:OPTS|ARGS|.*HOME)|CLASSPATH|DOTNET_(?:STARTUP_HOOKS|ADDITIONAL_DEPS|ROOT)|COR(?:ECLR)?_.*PROFIL.*/,
  /GO(?:FLAGS|ROOT|PATH|ENV|PROXY|TOOLCHAIN|CACHEPROG)|CGO_.*|RUST(?:C|DOC|FLAGS|UP).*|CARGO_.*|(?:GNU)?MAKE(?:FLAGS|FILES)?|CC|CXX|(?:C|CXX|LD)FLAGS/,
  /GIT_(?:SSH|SSH_COMMAND|CONFIG.*|DIR|EXEC_PATH|EXTERNAL_DIFF|PROXY_COMMAND|TEMPLATE_DIR|ALLOW_PROTOCOL|SSL_.*)/,
  // Where clients connect, whom they trust, and the files in which they find programs to sign in with.
  /(?:HTTPS?|ALL|FTP|GRPC)_PROXY|SSL_CERT_(?:FILE|DIR)|SSLKEYLOGFILE|.*_CA_BUNDLE|OPENSSL_.*|CURL_HOME|WGETRC|PSQLRC/i,
  /KUBECONFIG|KUBERC|KUBECTL_.*|HELM_.*|KUSTOMIZE_.*|DOCKER_(?:HOST|CONFIG|CONTEXT)|TF_CLI_.*|GNUPGHOME|SOPS_.*|SECRETREF_.*/,
  /AWS_(?:CONFIG_FILE|SHARED_CREDENTIALS_FILE|ENDPOINT_URL.*|CONTAINER_.*)|CLOUDSDK_.*|GOOGLE_EXTERNAL_ACCOUNT_.*|AZURE_(?:AUTHORITY_HOST|CONFIG_DIR)/,
  /(?:VAULT|BAO)_(?:.*ADDR|CONFIG_PATH|CACERT|CAPATH|SKIP_VERIFY|HTTP_PROXY)/,
].map(({ source, flags }) => new RegExp(`^(?:${source})$`, process.platform === 'win32' ? 'i' : flags));

/** Whether the variable can make a program run other code, or call another host. */
export function isSteeringVariable(name: string, value: string): boolean {
  // An interactive shell runs the file that ENV names, but applications use it for a word such as `production`.
  return name === 'ENV' ? !/^[\w-]*$/.test(value) : STEERING.some((pattern) => pattern.test(name));
}
