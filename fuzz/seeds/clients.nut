STARTTLS
VER
NETVER
HELP
USERNAME monuser
PASSWORD "se\"c ret"
LOGIN ups
PRIMARY ups
LIST UPS
LIST VAR ups
LIST CLIENT ups
LIST CMD ups
LIST RW ups
LIST ENUM ups ups.status
LIST RANGE ups battery.charge
GET UPSDESC qnapups
GET NUMLOGINS ups
GET VAR ups ups.status
GET DESC ups battery.charge
GET TYPE ups battery.charge
SET VAR ups ups.status "OL"
LOGOUT
