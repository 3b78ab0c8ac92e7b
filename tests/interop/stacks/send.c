/* Sends to the address in the WSDL that it was generated from. */
#include "soapH.h"
#include "SMSServiceSoap.nsmap"

int main(void)
{
    char *passwords[] = {"secret", "wrong"};
    struct soap *soap = soap_new1(SOAP_C_UTFSTRING);
    struct ns1__SMSMessage message = {.ReceiverNumber = "4790000001", .Text = "Blåbær 😀"};
    for (int i = 0; i < 2; i++) {
        struct _ns1__SendSingleMessage call = {"erp", passwords[i], &message};
        struct _ns1__SendSingleMessageResponse reply;
        if (soap_call___ns1__SendSingleMessage(soap, NULL, NULL, &call, &reply) == SOAP_OK)
            printf("%d %s\n", reply.SendSingleMessageResult->Code, reply.SendSingleMessageResult->Reference);
        else
            printf("fault %s\n", soap_fault_string(soap));
    }
    return 0;
}
