#ifndef LOWSPAN_EXPORT_H
#define LOWSPAN_EXPORT_H

/* Marks what the shared library exports. */
#define LOWSPAN_API __attribute__((visibility("default")))

#endif
