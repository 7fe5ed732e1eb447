/* Linked into the static binaries only.
 *
 * Even a static glibc follows /etc/nsswitch.conf, and loads the plugins named there. They need the
 * host's own glibc, and can crash a program that holds another version. The lookups in /etc/hosts
 * and by DNS are built in since glibc 2.34, so only those two are used.
 */
#include <nss.h>

#if !__GLIBC_PREREQ(2, 34)
#error "a static binary needs glibc 2.34 or later, or it cannot resolve host names"
#endif

__attribute__((constructor)) static void use_built_in_lookups(void)
{
	__nss_configure_lookup("hosts", "files dns");
}
